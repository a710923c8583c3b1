"""The file, the rule for resuming, and the upgrade of earlier versions."""
