"""The `adaptive` method: what happens when the kernel's screen raises an alarm."""
