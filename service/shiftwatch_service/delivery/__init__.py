"""Send stored events to the sinks in the operator's configuration, at least once."""
