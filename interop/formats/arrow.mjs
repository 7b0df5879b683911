// node arrow.mjs write TABLE.csv FOLDER   writes the table in each form that Arrow JS offers
// node arrow.mjs read STREAM              prints the projection of each row as JSON
import { readFileSync, writeFileSync } from "node:fs";
import * as arrow from "apache-arrow";

function write(csv, folder) {
  const rows = readFileSync(csv, "utf8").trim().split("\n").slice(1).map((line) => line.split(",").map(Number));
  const column = (i) => rows.map((row) => row[i]);
  const vectors = rows.map((row) => row.slice(1, 4));
  const label = column(4).map(String);
  const item = new arrow.Field("item", new arrow.Float32());
  const withVector = (v) => new arrow.Table({ v, label: arrow.vectorFromArray(label, new arrow.Utf8()) });

  const typed = arrow.tableFromArrays({
    a: Float32Array.from(column(1)), b: Float64Array.from(column(2)), c: Int32Array.from(column(3)), label,
  });
  const tables = {
    typed,
    sliced: typed.slice(0, 33).concat(typed.slice(33)),
    objects: arrow.tableFromJSON(rows.map(([id, a, b, c, label]) => ({ id, a, b, c, label }))),
    list: withVector(arrow.vectorFromArray(vectors, new arrow.List(item))),
    "fixed-list": withVector(arrow.vectorFromArray(vectors, new arrow.FixedSizeList(3, item))),
    struct: withVector(arrow.vectorFromArray(vectors.map(([a, b, c]) => ({ a, b, c })))),
  };
  for (const [name, table] of Object.entries(tables)) {
    writeFileSync(`${folder}/js-${name}.arrows`, arrow.tableToIPC(table, "stream"));
    writeFileSync(`${folder}/js-${name}.arrow`, arrow.tableToIPC(table, "file"));
  }
}

function read(stream) {
  const projection = arrow.tableFromIPC(readFileSync(stream)).getChild("projection");
  console.log(JSON.stringify([...projection].map((row) => row && [...row])));
}

const [command, ...paths] = process.argv.slice(2);
({ write, read })[command](...paths);
