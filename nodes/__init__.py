"""The hub, its leaves and the rounds between them. Internal: import `dmpc` instead."""
