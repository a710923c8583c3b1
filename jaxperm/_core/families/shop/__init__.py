"""The schedules of flow shops and job shops."""

from jaxperm._core.families.shop import cpu as cpu  # importing it registers the scalar forms
