"""The playbook as files: a sheet to print, and the same as JSON."""
