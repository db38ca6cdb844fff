"""One module a device: how it joins the equations, its law, and what it reports."""
