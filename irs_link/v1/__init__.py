"""Generated from proto/ by scripts/stubs.sh. Do not edit."""
