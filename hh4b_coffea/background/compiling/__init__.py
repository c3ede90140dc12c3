"""What the compiled code of the transport and of the networks is built with."""
