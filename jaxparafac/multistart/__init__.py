"""Many starts on many arrays: batching, merging and dropping them, and the plan for a device."""
