"""The atlases that come with nethash, and the usual spellings of their eight systems."""

import csv
import functools
import re
from collections.abc import Sequence
from pathlib import Path

from nethash.networks.systems.atlas import Atlas
from nethash.support.errors import InputError
from nethash.support.values import label_key, simplified
from nethash.support.words import listed

FOLDER = Path(__file__).with_name("atlases")
STANDARD = "standard"  # the word for all eight systems
_SPELLINGS = {
    "Default": "default defaultmode dmn dn",
    "DorsalAttention": "dorsalattention dorsalattn dorsattn dan",
    "Frontoparietal": "frontoparietal frontoparietalcontrol cont control fpn fpcn fp",
    "Limbic": "limbic lim lin",
    "Somatomotor": "somatomotor sommot sensorimotor smn sm",
    "Subcortical/Cerebellum": "subcorticalcerebellum subcortical subcortex cerebellum",
    "VentralAttention": "ventralattention salventattn salienceventralattention salience van",
    "Visual": "visual vis vn",
}
STANDARD_SYSTEMS = tuple(_SPELLINGS)
STANDARD_NAMES = {
    spelling + ending: system
    for system, spellings in _SPELLINGS.items()
    for spelling in spellings.split()
    for ending in ("", "network")
}
_ORDERS = {
    r"schaefer.*_7": "7 networks: nilearn's default, ENIGMA Toolbox, BrainSpace",
    r"schaefer.*_17": "17 networks: nilearn with yeo_networks=17",
    r"aal.*": "Left and right in turn: SPM's AAL, BrainNet Viewer",
    "desikan68": "FreeSurfer's aparc, ENIGMA Toolbox",
    "desikan70": "ndmg",
    "desikan84": "MRtrix3's fs_default.txt",
    "destrieux148": "FreeSurfer's aparc.a2009s, without the medial wall",
    "glasser360_lr": "Left hemisphere first: ENIGMA Toolbox",
    "glasser360_rl": "Right hemisphere first: XCP-D, the HCP's dlabel file",
    r".*": "The atlas's own numbers",
}
_USUAL = re.compile(
    "vis|mot|sens|aud|att|default|dmn|cont|exec|sal|cing|limb|front|pariet|temp|occip|insul|"
    "cereb|subcort|thalam|striat|basal|hippo|amyg|stem|lang|memory|reward|multimodal|affect|splen"
)
_VAGUE = re.compile(r"(other|misc|rest|resid|remain|noise|mixed|ambig|exclu|missing|no[nt]?\b|un)")
_SCHAEFER_PREFIX = re.compile(r"^[0-9]+Networks_")


def size_of(name: str) -> int:
    return int(re.findall("[0-9]+", name)[0])


def family_of(name: str) -> str:
    return re.split("[0-9]", name)[0]


def order_of(name: str) -> str:
    """Says in which order an atlas lists its regions."""
    return next(order for pattern, order in _ORDERS.items() if re.fullmatch(pattern, name))


@functools.cache
def known_names() -> tuple[str, ...]:
    names = (path.stem for path in FOLDER.glob("*.csv"))
    return tuple(sorted(names, key=lambda name: (name[:3], size_of(name), len(name), name)))


def names_of_size(regions: int) -> list[str]:
    return [name for name in known_names() if size_of(name) == regions]


def rows_of(name: str) -> list[dict[str, str]]:
    with (FOLDER / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@functools.cache
def built_in(name: str) -> Atlas:
    rows = rows_of(name)
    labels = {column: tuple(row[column] for row in rows) for column in ("label", "name")}
    if name.startswith("schaefer"):
        labels["short name"] = tuple(_SCHAEFER_PREFIX.sub("", text) for text in labels["name"])
    return Atlas(regions=tuple(row["system"] or None for row in rows), labels=labels)


def known_atlas(name: str) -> Atlas | None:
    """Finds a built-in atlas in any letter case. A name that fits several is an error."""
    name = name.lower()
    if name in known_names():
        return built_in(name)
    meant = [known for known in known_names() if name in (known.split("_")[0], family_of(known))]
    if meant:
        choices = [f"{known} ({order_of(known)})" for known in meant]
        raise InputError(
            f"{name} could mean {listed(choices, 3)}. Say which; nethash atlases known lists them."
        )
    return None


def by_labels(labels: Sequence[str]) -> str | None:
    """Names the built-in atlas that has exactly these regions, preferring one in their order."""
    keys, found = [label_key(label) for label in labels], []
    for name in names_of_size(len(labels)):
        for heading, column in built_in(name).labels.items():
            own = [label_key(label) for label in column]
            if heading != "label" and set(own) == set(keys):
                found.append((own != keys, name))
    return min(found)[1] if found else None


def other_order(atlas: Atlas) -> str | None:
    """Names the other order of a built-in Schaefer atlas."""
    seven, seventeen = (f"schaefer{len(atlas.regions)}_{count}" for count in (7, 17))
    for own, other in ((seven, seventeen), (seventeen, seven)):
        if own in known_names() and atlas.labels == built_in(own).labels:
            return other
    return None


def standard_name(system: str) -> str | None:
    return STANDARD_NAMES.get(simplified(system))


def doubtful_systems(systems: Sequence[str]) -> list[str]:
    """The names that may stand for no system: vague ones, and strangers among usual names."""
    strangers = [s for s in systems if not (standard_name(s) or _USUAL.search(simplified(s)))]
    if len(strangers) <= len(systems) / 4:
        return strangers
    return [s for s in strangers if s in ("0", "-1") or _VAGUE.match(s.casefold())]


def respelled(atlas: Atlas, allowed: Sequence[str] | None) -> Atlas:
    """Spells Yeo's systems as a collection does. Other names are left for `check_systems`."""
    if not allowed or set(atlas.systems) <= set(allowed):
        return atlas
    standards = [standard_name(system) for system in allowed]
    theirs = {
        s: name for s, name in zip(standards, allowed, strict=True) if s and standards.count(s) == 1
    }

    def spelled(system: str | None) -> str | None:
        if system is None or system in allowed:
            return system
        return theirs.get(standard_name(system) or "", system)

    regions = tuple(map(spelled, atlas.regions))
    if not set(regions) <= {*allowed, None} and (known := _built_in_systems(atlas)):
        regions = tuple(map(spelled, known))
    return atlas.model_copy(update={"regions": regions}) if len({*regions} - {None}) > 1 else atlas


def _built_in_systems(atlas: Atlas) -> list[str | None] | None:
    """A table of Schaefer's 17 networks names parcels whose 7 networks are known."""
    if len(atlas.systems) != 17:
        return None
    for labels in atlas.labels.values():
        if (name := by_labels(labels)) and name.startswith("schaefer"):
            known = built_in(name)
            system_of = {
                label_key(label): system
                for column in known.labels.values()
                for label, system in zip(column, known.regions, strict=True)
            }
            return [system_of[label_key(label)] for label in labels]
    return None
