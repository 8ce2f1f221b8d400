"""A building with each of its controllers a BACnet/IP device."""
