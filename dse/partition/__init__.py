"""Who owns each bus, and what each area must hold of its neighbours."""
