// Steps through each counterexample. It starts at the most suspect step.
for (const stepper of document.querySelectorAll(".stepper")) {
  const steps = [...stepper.querySelectorAll(".step")];
  const details = stepper.querySelectorAll(".detail");
  let current = 0;

  const show = (wanted) => {
    current = Math.max(0, Math.min(steps.length - 1, wanted));
    steps.forEach((step, index) => {
      step.classList.toggle("current", index === current);
      details[index].hidden = index !== current;
    });
  };
  const move = (by) => {
    show(current + by);
    steps[current].scrollIntoView({ block: "nearest" });
  };

  steps.forEach((step, index) => step.addEventListener("click", () => show(index)));
  for (const button of stepper.querySelectorAll("button")) {
    button.addEventListener("click", () => move(Number(button.dataset.move)));
  }
  stepper.addEventListener("keydown", (event) => {
    const by = { ArrowLeft: -1, ArrowUp: -1, ArrowRight: 1, ArrowDown: 1, Home: -steps.length, End: steps.length };
    if (event.key in by && !event.altKey && !event.metaKey) {
      event.preventDefault();
      move(by[event.key]);
    }
  });
  const marked = steps.findIndex((step) => step.classList.contains("suspect"));
  show(marked < 0 ? steps.length - 1 : marked);
}
