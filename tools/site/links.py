"""Check the built site: each link leads somewhere, and no page loads anything from the network."""

import re
from html import unescape
from pathlib import Path
from urllib.parse import unquote, urlsplit


def faults(site: Path) -> list[str]:
    pages = (page for page in site.rglob("*.html") if "_static" not in page.parts)
    texts = {page.resolve(): page.read_text("utf-8") for page in pages}
    ids = {page: set(re.findall(r'\sid="([^"]*)"', text)) for page, text in texts.items()}
    found = []
    for page, text in texts.items():
        for tag, address in set(re.findall(r'<(\w+)\b[^<>]*?\s(?:href|src)="([^"]*)"', text)):
            parts = urlsplit(unescape(address))
            target = (page.parent / unquote(parts.path)).resolve() if parts.path else page
            anchor = unquote(parts.fragment)
            if parts.netloc and tag != "a":
                found.append(f"{page.name} loads {address} from the network")
            elif parts.scheme or parts.netloc:
                continue
            elif not target.exists() or (anchor and anchor not in ids.get(target, ())):
                found.append(f"{page.name} links to {address}, which does not exist")
    return sorted(found)
