"""Any network as schematics: its stations and mains in a tree, with the meshes between them folded away."""
