"""The BACnet/IP transport: real devices on real sockets. Parts of it need bacpypes3."""
