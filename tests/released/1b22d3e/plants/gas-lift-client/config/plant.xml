<!-- A remote operator's screen is an ordinary plant, whose one link is the server. -->
<plant name="Gas lift" version="1" scan="1s">
  <logs path="../logs"/>
  <accounts file="../logs/accounts.json" lock-screen="true" idle="10m"/>

  <template name="well" parameters="n">
    <tag name="well{n}.pffp" description="Bottom-hole pressure" link="field" type="f64" unit="bar" min="40" max="100" decimals="1" history="true">
      <generator shape="sine" min="{n*3+52}" max="{n*3+62}" period="{n*7+60}s"/>
    </tag>
    <tag name="well{n}.qgi" description="Injected gas" link="field" type="f64" unit="m³/d" min="0" max="10000" decimals="0" history="true">
      <generator shape="sine" min="{n*300+3800}" max="{n*300+4200}" period="{n*3+40}s"/>
    </tag>
    <tag name="well{n}.on" description="Injection" link="field" type="bool" writable="true"/>
    <tag name="well{n}.auto" description="Mode" link="field" type="bool" writable="true"/>
    <use template="setting" tag="well{n}.target" text="Gas set point" unit="m³/d" max="10000"/>
    <use template="setting" tag="well{n}.valve" text="Valve, in manual" unit="%" max="100"/>
    <use template="setting" tag="well{n}.kp" text="Gain" unit="" max="20" decimals="2"/>
    <use template="setting" tag="well{n}.ti" text="Integral time" unit="s" max="600"/>
    <use template="setting" tag="well{n}.td" text="Derivative time" unit="s" max="60"/>
    <use template="setting" tag="well{n}.zero" text="Flow at 4 mA" unit="m³/d" max="5000"/>
    <use template="setting" tag="well{n}.full" text="Flow at 20 mA" unit="m³/d" max="20000"/>
  </template>

  <template name="setting" parameters="tag, text, unit, max, decimals=0">
    <tag name="{tag}" description="{text}" link="field" type="f64" unit="{unit}" min="0" max="{max}" decimals="{decimals}" writable="true"/>
  </template>

  <links>
    <pci name="field" host="127.0.0.1:5050" user="control-room" password-file="../logs/link.password"/>
  </links>

  <tags><use template="well" for="n in 1-7"/></tags>

  <screens fit="800x480">
    <screen name="Wells" file="../ui/wells.slint"/>
    <screen name="Well" file="../ui/well.slint"/>
  </screens>
</plant>
