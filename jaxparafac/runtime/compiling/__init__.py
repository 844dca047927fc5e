"""What lies behind `runtime.compiler`: signatures, the two caches, and background threads."""
