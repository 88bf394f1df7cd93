"""Parts that wrap a policy's appraisal: shares, limits and the search for a winner."""
