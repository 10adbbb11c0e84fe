"""Steps that several calls share: each runs a method on checked inputs, and warns."""
