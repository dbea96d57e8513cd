"""What a careful forger would do: change a record, and make every hash fit again."""

import json

from chain import ledger
from stratawise.files.digests import bytes_digest, digest_of, file_digest


def entries(root):
    """The ledger's lines, as plain JSON."""
    return [json.loads(line) for line in ledger(root).path.read_text().splitlines()]


def rehash(root, change=lambda entry: None):
    lines, previous = [], None
    for entry in entries(root):
        if entry["event"] == "seal":
            plan = root / "data/rounds" / entry["round"] / "plan"
            manifest = json.loads((plan / "plan.json").read_text())
            manifest["files"] = {name: file_digest(plan / name) for name in manifest["files"]}
            (plan / "plan.json").write_text(json.dumps(manifest))
            entry["plan"] = file_digest(plan / "plan.json")
        change(entry)
        entry["previous"] = previous
        del entry["hash"]
        previous = entry["hash"] = digest_of(entry)
        lines.append(json.dumps(entry))
    ledger(root).path.write_text("\n".join(lines))


def forge(root, name, key, change):
    """Replace the archived file that has this key in a round's last entry."""
    last = ledger(root).last_estimate(name).to_json()
    (path,) = root.glob(f"data/rounds/{name}/archive/{last[key]}.*")
    content = change(path.read_bytes())
    assert content != path.read_bytes()
    path.rename(path.with_stem(bytes_digest(content))).write_bytes(content)
    rehash(
        root,
        lambda e: e.update({key: bytes_digest(content)} if e["entry"] == last["entry"] else {}),
    )
