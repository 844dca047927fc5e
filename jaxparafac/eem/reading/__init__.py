"""The files that fluorometers and spectrophotometers export."""
