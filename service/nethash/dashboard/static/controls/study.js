// Sends the question that a view has put together to every site, closed ones too.

import { api, collectionPath } from "../api.js";
import { field, fold, h } from "../dom.js";
import { announce, form, nameField, requireDrawn } from "../forms.js";
import { muted } from "../results.js";
import { address } from "../route.js";
import { addTyped, typedConditions } from "./filter.js";

export function askAsStudy({ me, collection }, question) {
  if (me.role === "reader") return null;
  const [name, named] = nameField("study-name", "Name");
  const purpose = h("input", { id: "study-purpose", required: true, size: 40 });
  const ask = async () => {
    requireDrawn();
    if (Object.keys(typedConditions()).length) {
      addTyped();
      const advice = "A condition was typed but not added. It is added now: check it, and ask again.";
      announce(advice);
      throw new Error(advice);
    }
    const { method, batch, ...terms } = question();
    const study = name.value.trim();
    // Each site answers for itself, so the storing site is no batch there.
    const body = { ...terms, batch: batch === "@site" ? undefined : batch };
    await api(`${collectionPath(collection.name)}/studies`, {
      body: { ...body, name: study, purpose: purpose.value.trim() },
    });
    location.hash = address({ view: "studies", collection: collection.name, study });
  };
  return fold("ask-as-study", "Ask every site, as a study", [
    muted(
      "Closed sites, and those that store nothing, can then answer with a summary. A person at each site reads the purpose and decides. A study cannot be changed afterwards.",
    ),
    form(ask, named, field("Purpose", purpose), h("button", null, "Ask the sites")),
  ]);
}
