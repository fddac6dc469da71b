"""A posterior's modes, and the change of variables that makes it nearly normal about one."""
