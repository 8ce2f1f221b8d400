"""Messages, transports and models of the wire. Internal: import `dmpc` instead."""
