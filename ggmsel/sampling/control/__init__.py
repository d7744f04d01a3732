"""Run control, which is the same for every model: plans, stretches, devices and memory."""
