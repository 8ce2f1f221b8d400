"""BACnet on a trunk: message sizes, transactions, and the media that carry their frames."""
