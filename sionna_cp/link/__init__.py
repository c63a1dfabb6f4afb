"""Simulates slots in four stages: measure, report, schedule and judge. Start at `pipeline.py`."""
