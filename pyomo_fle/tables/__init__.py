"""Reads the option `runs`: a table of earlier runs, as people really keep one."""
