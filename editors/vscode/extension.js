// Starts `causaldsl lsp`. All that is known about the language is in that program.
const fs = require("node:fs");
const path = require("node:path");
const vscode = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;
let watcher;

function program() {
  const folders = (vscode.workspace.workspaceFolders ?? []).map((folder) => folder.uri.fsPath);
  const inside = process.platform === "win32" ? "Scripts/causaldsl.exe" : "bin/causaldsl";
  const local = folders.map((folder) => path.join(folder, ".venv", inside)).find((file) => fs.existsSync(file));
  return vscode.workspace.getConfiguration("causaldsl").get("path") || local || "causaldsl";
}

async function restart() {
  await deactivate();
  if (!vscode.workspace.isTrusted) return;
  const command = program();
  client = new LanguageClient(
    "causaldsl",
    "causaldsl",
    { command, args: ["lsp"] },
    {
      documentSelector: ["file", "untitled"].map((scheme) => ({ scheme, language: "cdsl" })),
      synchronize: { fileEvents: watcher },
    },
  );
  try {
    await client.start();
  } catch {
    vscode.window.showErrorMessage(
      `Cannot start "${command} lsp". Install causaldsl with its "editor" extra, and set causaldsl.path to the program.`,
    );
  }
}

function activate(context) {
  watcher = vscode.workspace.createFileSystemWatcher("**/*.{lock,csv,tsv,txt,gz,xlsx,xls,ods,parquet,dta,sav,sas7bdat,xpt,rds,RData}");
  context.subscriptions.push(
    watcher,
    vscode.commands.registerCommand("causaldsl.restart", restart),
    vscode.workspace.onDidGrantWorkspaceTrust(restart),
    vscode.workspace.onDidChangeConfiguration((change) => change.affectsConfiguration("causaldsl") && restart()),
  );
  return restart();
}

async function deactivate() {
  const running = client;
  client = undefined;
  if (running?.isRunning()) await running.stop();
}

module.exports = { activate, deactivate };
