"""What a network sees of an event with four candidate jets."""
