"""Google's quantum virtual machine (QVM): its noise model, simulated for a whole chip."""
