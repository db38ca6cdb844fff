"""surgewatch check"""

from surgewatch.cli.common import JsonOption, ModelArgument, print_json, print_table


def command(path: ModelArgument, as_json: JsonOption = False) -> None:
    """Validate a model or a site, and show what had to be assumed."""
    from surgewatch.cli.loading import open_model, open_site
    from surgewatch.network.names import some_of
    from surgewatch.network.summary import check_json

    model, site = open_model(path, warn=False), open_site(path)
    document = check_json(model)
    if site:
        from surgewatch.live.preflight import check_startable

        check_startable(site, path)
        document["counts"] |= {"sources": len(site.sources), "tags": len(site.tags)}
    if as_json:
        print_json(document)
        return
    counts = (f"{count} {noun[:-1] if count == 1 else noun}" for noun, count in document["counts"].items() if count)
    print(f"{path} is valid: {', '.join(counts)}.")
    for warning in document["warnings"]:
        print(f"Warning: {warning}.")
    if cut_off := document["cut_off_nodes"]:
        print(f"Cut off by closed links: {some_of(cut_off)}.")
    if model.assumptions:
        rows = ((found.parameter, some_of(found.elements, 5), found.message) for found in model.assumptions)
        print_table("Assumptions", ("Key that settles it", "For", "Assumed"), rows)
