"""Nodes as processes of their own, which talk over BACnet/IP."""
