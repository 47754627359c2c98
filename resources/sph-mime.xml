<?xml version="1.0" encoding="UTF-8"?>
<mime-info xmlns="http://www.freedesktop.org/standards/shared-mime-info">
  <mime-type type="application/x-sph-project">
    <comment>SPH project</comment>
    <icon name="sph"/>
    <glob pattern="*.sph"/>
  </mime-type>
  <mime-type type="application/x-envi-header">
    <comment>ENVI header</comment>
    <sub-class-of type="text/plain"/>
    <glob pattern="*.hdr"/>
    <magic priority="60">
      <match type="string" offset="0:3" value="ENVI"/>
    </magic>
  </mime-type>
</mime-info>
