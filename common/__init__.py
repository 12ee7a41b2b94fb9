"""What every other folder needs: errors, samples, text and YAML input."""
