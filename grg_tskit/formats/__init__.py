"""Readers and writers. They know the tables and nothing above them."""
