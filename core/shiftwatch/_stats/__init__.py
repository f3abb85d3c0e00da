"""The paper's hypothesis tests and the null laws that calibrate them."""
