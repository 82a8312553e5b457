"""The claims of Beygelzimer et al. (2011), put to the test in simulated worlds."""
