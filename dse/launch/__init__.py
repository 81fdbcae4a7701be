"""The command line, and the transports that carry messages between ranks."""
