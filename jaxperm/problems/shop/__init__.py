"""Scheduling: flow shops, job shops and one machine."""
