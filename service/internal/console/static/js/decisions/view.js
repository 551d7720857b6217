// @ts-check
// Decisions: the filters, which the server applies, above the live list.

import { linkTo, saveInAddress } from "../router.js";
import { models } from "../try/question.js";
import { h } from "../ui/dom.js";
import { checkbox, searchBox, segments } from "../ui/fields.js";
import { decisionFeed } from "./feed.js";

/** @type {import("../router.js").View} */
export function decisionsView(parameters, signal) {
  const filter = {
    search: parameters.get("search") ?? "",
    model: models.find((model) => model === parameters.get("model")) ?? "",
    effect: ["allow", "deny"].find((effect) => effect === parameters.get("effect")) ?? "",
    disagreements: parameters.has("disagreements"),
    admissions: parameters.has("admissions"),
  };
  const feed = decisionFeed(signal);
  /** @param {Partial<typeof filter>} change */
  const update = (change) => {
    saveInAddress(linkTo("decisions", Object.assign(filter, change)));
    feed.watch({ ...filter });
  };
  feed.watch({ ...filter });

  const model = h("select", { id: "model", "aria-label": "Model" },
    ["", ...models].map((value) => h("option", { value, selected: value === filter.model }, value || "All models")));
  model.addEventListener("change", () => update({ model: model.value }));
  return [
    h("div", { class: "stack" },
      h("div", { class: "toolbar" },
        searchBox({ id: "search", label: "Search subjects, actions, resources and ids", value: filter.search }, signal, (search) => update({ search })),
        model,
        segments({ name: "effect", label: "Effect", value: filter.effect }, [["", "all"], ["allow", "allow"], ["deny", "deny"]], (effect) => update({ effect }))),
      h("div", { class: "toolbar" },
        checkbox({ id: "disagreements", label: "Only where the shadow policy disagrees", checked: filter.disagreements }, (disagreements) => update({ disagreements })),
        checkbox({ id: "admissions", label: "Include allowed calls to this server", checked: filter.admissions }, (admissions) => update({ admissions })),
        feed.controls),
      feed.element),
  ];
}
