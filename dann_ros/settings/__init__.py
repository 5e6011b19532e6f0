"""Every setting, task files, and reading values and files as people write them."""
