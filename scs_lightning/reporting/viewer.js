// One large picture at a time. All pictures of an image share one zoom, so that a flip compares like with like.
const MOST_ZOOM = 16;

for (const stage of document.querySelectorAll(".pictures")) {
  const figures = [...stage.querySelectorAll("figure")];
  const tabs = Object.assign(document.createElement("div"), { className: "tabs" });
  let shown = 0, former = 0, zoom = 1, left = 0, top = 0, dragged = 0;

  function show(index) {
    if (index !== shown) [former, shown] = [shown, index];
    figures.forEach((figure, each) => {
      figure.hidden = each !== shown;
      tabs.children[each].setAttribute("aria-pressed", each === shown);
    });
  }

  // `left` and `top` are shares of the picture's size, so they hold when the window changes.
  function place() {
    [left, top] = [left, top].map((offset) => Math.min(0, Math.max(1 - zoom, offset)));
    stage.style.setProperty("--view", `translate(${100 * left}%, ${100 * top}%) scale(${zoom})`);
    stage.classList.toggle("zoomed", zoom > 1);
  }

  function zoomTo(wanted, x = 0.5, y = 0.5) {
    const gain = Math.min(MOST_ZOOM, Math.max(1, wanted)) / zoom;
    [left, top, zoom] = [x - (x - left) * gain, y - (y - top) * gain, zoom * gain];
    place();
  }

  function addButton(content, action, label) {
    const button = tabs.appendChild(document.createElement("button"));
    button.append(...content);
    button.addEventListener("click", action);
    if (label) button.setAttribute("aria-label", label);
  }

  figures.forEach((figure, index) => addButton(figure.querySelector("figcaption").childNodes, () => show(index)));
  addButton("+", () => zoomTo(zoom * 2), "Zoom in");
  addButton("−", () => zoomTo(zoom / 2), "Zoom out");
  tabs.append(Object.assign(document.createElement("span"), {
    className: "quiet",
    textContent: figures.length > 1 ? "Click to zoom, drag to move. Space or ← → flips." : "Click to zoom.",
  }));

  const first = figures[0].querySelector("img");
  const fit = () => stage.style.setProperty("--shape", first.naturalWidth / first.naturalHeight);
  first.complete ? fit() : first.addEventListener("load", fit);
  stage.before(tabs);
  stage.classList.add("viewer");
  stage.tabIndex = 0;
  show(Math.max(0, figures.findLastIndex((figure) => /^(denoised|signal)$/.test(figure.firstChild.alt))));

  stage.addEventListener("pointerdown", (event) => {
    dragged = 0;
    stage.setPointerCapture(event.pointerId);
  });
  stage.addEventListener("pointermove", (event) => {
    if (!event.buttons) return;
    dragged += Math.hypot(event.movementX, event.movementY);
    left += event.movementX / stage.clientWidth;
    top += event.movementY / stage.clientHeight;
    place();
  });
  stage.addEventListener("click", (event) => {
    const box = stage.getBoundingClientRect();
    const at = [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height];
    if (dragged < 4) zoomTo(zoom > 1 ? 1 : 3, ...at);
  });
  for (const part of [stage, tabs]) part.addEventListener("keydown", (event) => {
    const next = { ArrowRight: shown + 1, ArrowLeft: shown + figures.length - 1 }[event.key]
      ?? (event.key === " " && part === stage ? former : undefined);
    if (next === undefined) return;
    event.preventDefault();
    show(next % figures.length);
  });
}
