; The Windows installer. Run it through bundle.py, which writes the file that is included first.

; Debian's NSIS can make a 64-bit installer, which is the only kind that runs in every Wine.
!if /FileExists "${NSISDIR}/Stubs/lzma_solid-amd64-unicode"
  Target amd64-unicode
!else
  Unicode true
!endif
ManifestDPIAware true
RequestExecutionLevel user
SetCompressor /SOLID lzma
SetCompressorDictSize 32

!include "..\build\bundle.nsh"
Name "SPH"
OutFile "..\dist\${OUTPUT}"
BrandingText "SPH ${VERSION}"
!define KEY "Software\Microsoft\Windows\CurrentVersion\Uninstall\SPH"
InstallDir "$LOCALAPPDATA\Programs\SPH"
InstallDirRegKey HKCU "${KEY}" "InstallLocation"

!include LogicLib.nsh
!include MUI2.nsh
!define MUI_ICON "..\build\icon.ico"
!define MUI_UNICON "..\build\icon.ico"
!define MUI_WELCOMEFINISHPAGE_BITMAP "..\build\side.bmp"
!define MUI_FINISHPAGE_RUN "$INSTDIR\SPH.exe"
!define MUI_FINISHPAGE_RUN_TEXT "Open SPH"
!define MUI_FINISHPAGE_TEXT "SPH is in the Start menu. Drop an image on its window to begin."
!define MUI_UNCONFIRMPAGE_TEXT_TOP "SPH will be removed. Your projects, exports and preferences stay."
!insertmacro MUI_PAGE_DIRECTORY
!insertmacro MUI_PAGE_INSTFILES
!insertmacro MUI_PAGE_FINISH
!insertmacro MUI_UNPAGE_CONFIRM
!insertmacro MUI_UNPAGE_INSTFILES
!insertmacro MUI_LANGUAGE English

; A running program cannot be opened for writing, and could be neither replaced nor removed.
!macro RequireClosed PROGRAM
  ${DoWhile} ${FileExists} "${PROGRAM}"
    ClearErrors
    FileOpen $R0 "${PROGRAM}" a
    ${IfNot} ${Errors}
      FileClose $R0
      ${Break}
    ${EndIf}
    ${If} ${Cmd} `MessageBox MB_RETRYCANCEL "SPH is running. Save your work and close it." /SD IDCANCEL IDCANCEL`
      Abort "SPH is still running, so nothing was changed."
    ${EndIf}
  ${Loop}
!macroend

Section
  CreateDirectory "$INSTDIR"
  ClearErrors
  FileOpen $R0 "$INSTDIR\sph-trial" w
  ${If} ${Errors}
    MessageBox MB_OK "You may not write to $INSTDIR. Start again, and keep the suggested folder." /SD IDOK
    Abort "Nothing was changed."
  ${EndIf}
  FileClose $R0
  Delete "$INSTDIR\sph-trial"

  ; An earlier release's libraries must not mix with these.
  ReadRegStr $0 HKCU "${KEY}" "InstallLocation"
  ${If} $0 != ""
  ${AndIf} ${FileExists} "$0\Uninstall.exe"
    !insertmacro RequireClosed "$0\SPH.exe"
    !insertmacro RequireClosed "$0\sph-cli.exe"
    ExecWait '"$0\Uninstall.exe" /S _?=$0'
    Delete "$0\Uninstall.exe"
    RMDir "$0"
  ${EndIf}

  SetOutPath "$INSTDIR"
  File /r "..\dist\SPH\*"
  WriteUninstaller "$INSTDIR\Uninstall.exe"
  WriteRegStr HKCU "${KEY}" "DisplayName" "SPH"
  WriteRegStr HKCU "${KEY}" "DisplayVersion" "${VERSION}"
  WriteRegStr HKCU "${KEY}" "DisplayIcon" "$INSTDIR\SPH.exe"
  WriteRegStr HKCU "${KEY}" "InstallLocation" "$INSTDIR"
  WriteRegStr HKCU "${KEY}" "UninstallString" '"$INSTDIR\Uninstall.exe"'
  WriteRegStr HKCU "${KEY}" "QuietUninstallString" '"$INSTDIR\Uninstall.exe" /S'
  WriteRegDWORD HKCU "${KEY}" "EstimatedSize" ${KILOBYTES}
  WriteRegDWORD HKCU "${KEY}" "NoModify" 1
  WriteRegDWORD HKCU "${KEY}" "NoRepair" 1
  ExecWait '"$INSTDIR\SPH.exe" desktop install'

  SetOutPath "$DOCUMENTS"  ; where the shortcuts start
  CreateShortcut "$SMPROGRAMS\SPH.lnk" "$INSTDIR\SPH.exe"
  CreateShortcut "$SMPROGRAMS\SPH command line.lnk" "$SYSDIR\cmd.exe" '/K call "$INSTDIR\bin\sph-prompt.cmd"'
SectionEnd

; File by file, since a user may have saved work in this very folder.
Section Uninstall
  !insertmacro RequireClosed "$INSTDIR\SPH.exe"
  !insertmacro RequireClosed "$INSTDIR\sph-cli.exe"
  ExecWait '"$INSTDIR\SPH.exe" desktop remove'
  Delete "$SMPROGRAMS\SPH.lnk"
  Delete "$SMPROGRAMS\SPH command line.lnk"
  !insertmacro RemoveFiles
  Delete "$INSTDIR\Uninstall.exe"
  SetOutPath "$TEMP"
  RMDir "$INSTDIR"
  DeleteRegKey HKCU "${KEY}"
SectionEnd
