"""The `meta-bench` command. Its command line is public; its modules are not."""
