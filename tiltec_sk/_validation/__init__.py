"""Every check on images, outcomes and confounds, whichever route they came by."""
