"""The solution as it is published: its labelled parts, its tables and its pictures."""
