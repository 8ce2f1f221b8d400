"""Plant simulators and their performance indicators. Internal: import `dmpc` instead."""
