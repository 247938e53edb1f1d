from hypothesis import HealthCheck, settings

# Seeded, and never timed: the same cases run on every machine.
settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")
