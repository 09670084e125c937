"use strict";
// Each answer is a line of a file of labels, without its label. A pair that the page shows twice has one answer.
const answers = new Map();
const bar = document.getElementById("answers");
const save = bar.querySelector("button");
const pairs = [...document.querySelectorAll("[data-pair]")];
for (const pair of pairs) {
  pair.addEventListener("click", (event) => {
    const label = event.target.value;
    if (label === undefined) return;
    const line = pair.dataset.pair;
    if (answers.get(line) === label) answers.delete(line);
    else answers.set(line, label);
    for (const same of pairs.filter((other) => other.dataset.pair === line)) {
      for (const button of same.children) button.ariaPressed = answers.get(line) === button.value;
    }
    bar.querySelector("output").textContent = answers.size;
    save.disabled = answers.size === 0;
  });
}
save.addEventListener("click", () => {
  // Where a pair is labelled twice the later label counts, so the new answers go last.
  const lines = [...answers].map(([line, label]) => `${JSON.parse(line)},${label}\n`);
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([JSON.parse(bar.dataset.earlier), ...lines], { type: "text/csv" }));
  link.download = "labels.csv";
  link.click();
});
