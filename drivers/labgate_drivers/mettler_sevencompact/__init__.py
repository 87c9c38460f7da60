from pathlib import Path

PROFILE = Path(__file__).with_name("profile.yaml")
