function addGallery() {
  const figures = data.cards.slice(0, data.inGallery).map((card) =>
    element("figure",
      {
        tabIndex: 0,
        onmouseenter: () => inspector.show([card], false),
        onfocus: () => inspector.show([card], false),
        onclick: () => inspector.show([card], true),
      },
      element("img", { src: card.picture, alt: card.name }),
      element("figcaption", {},
        element("b", {}, swatch(card.colour), card.name),
        element("div", {}, card.facts.map((fact) => fact.join(": ")).join(", ")))));
  const section = document.getElementById("solutions");
  if (data.galleryTitle) section.querySelector("h2").textContent = data.galleryTitle;
  section.hidden = !figures.length;
  document.getElementById("gallery").append(...figures);
  if (data.galleryFirst) section.after(document.getElementById("charts"));
  if (data.key) section.append(element("img", { src: data.key, alt: "Colour scale" }));
}

(async () => {
  document.querySelector("#held button").onclick = inspector.release;
  document.addEventListener("keydown", (event) => event.key === "Escape" && inspector.release());
  addGallery();
  if (data.maps) await addMaps(data.maps);
  if (data.curves) await addCurves(data.curves);
  document.body.classList.add("ready");
})();
