"""The event network, which is the default classifier. It is compiled, and works on 16 events at a time."""
