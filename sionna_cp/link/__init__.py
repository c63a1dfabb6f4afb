"""One slot, as a pipeline of stages: measure, report, schedule and judge. See `pipeline.py`."""
