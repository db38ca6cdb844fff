"""The `[names]` table."""

from surgewatch.core.plain_names import LINK_NOUNS, NODE_NOUNS, PlainNames
from surgewatch.errors import InputError, did_you_mean
from surgewatch.network.model_file.tables import ModelFile
from surgewatch.network.topology import Network

LONGEST_NAME = 80


def build_names(file: ModelFile, network: Network) -> PlainNames:
    node_ids = network.nodes.index.keys()
    link_ids = network.links.index.keys() | {name for _, name, _ in file.devices().named()}
    nodes, links = {}, {}
    for key, text in file.names.items():
        place, name = f"names.{key}", " ".join(text.split())
        if not 0 < len(name) <= LONGEST_NAME or not name.isprintable():
            raise InputError(f"a name is 1 to {LONGEST_NAME} printable characters", place=place)
        noun, id_ = ("", key) if key in node_ids or key in link_ids or " " not in key else key.split(" ", 1)
        is_node = id_ in node_ids and noun.lower() in ("", *NODE_NOUNS)
        is_link = id_ in link_ids and noun.lower() in ("", *LINK_NOUNS)
        if is_node and is_link:
            raise InputError(f'a node and a link have this id; write "node {key}" or "link {key}"', place=place)
        if not (is_node or is_link):
            raise InputError(f'the model has no "{key}"{did_you_mean(key, [*node_ids, *link_ids])}', place=place)
        if is_node:
            nodes[id_] = name
        else:
            links[id_] = name
    return PlainNames(nodes, links, frozenset({*nodes, *links} & node_ids & link_ids))
