<!-- Every widget in every state. Each state has a number (.n), a boolean (.on) and a text (.text). -->
<plant name="Gallery" version="1" scan="200ms">
  <logs path="../logs"/>

  <tags>
    <tag name="good.n" description="Good" value="62.5" unit="°C" min="0" max="120"/>
    <tag name="good.on" description="Good" value="true"/>
    <tag name="good.text" description="Good" value="Lote nº 7"/>
    <tag name="off.on" description="Off" value="false"/>

    <tag name="wave" description="Wave" unit="°C" min="0" max="120" history="true">
      <generator shape="sine" min="30" max="80" period="12s"/>
    </tag>
    <tag name="flow" description="Flow" unit="m³/h" min="0" max="8">
      <generator shape="sequence" values="2,2,2,2.2,2,2,7,2,2.1,2" period="10s"/>
    </tag>
    <tag name="gaps" description="Gaps" unit="°C" min="0" max="120" expr="if flow &lt; 7.0 { 135.0 - wave } else { bad.n }"/>
    <tag name="sim.n" description="Simulated" value="0" unit="°C" min="0" max="120"/>
    <tag name="sim.on" description="Simulated" value="true"/>
    <tag name="sim.text" description="Simulated" value="" type="string"/>

    <!-- A memory tag with no value is bad until it is written. -->
    <tag name="bad.n" description="Bad" type="f64" unit="°C" min="0" max="120"/>
    <tag name="bad.on" description="Bad" type="bool"/>
    <tag name="bad.text" description="Bad" type="string"/>

    <tag name="alarm.n" description="In alarm" value="104" unit="°C" min="0" max="120"/>
    <tag name="alarm.on" description="In alarm" value="true"/>
    <tag name="alarm.text" description="In alarm" value="Jammed"/>

    <tag name="volume" description="Volume" unit="m³" decimals="3"><total kind="integral" of="good.n" per="1h" reset="day"/></tag>
    <tag name="sim.volume" description="Simulated" unit="m³" decimals="3"><total kind="integral" of="flow" per="1h"/></tag>
    <tag name="mode" description="Mode" value="2" states="1=Hand, 0=Off, 2=Auto" history="true"/>
    <tag name="night" description="Night tariff"><schedule><on days="mon-fri" from="22:00" to="06:00"/><off date="12-25"/></schedule></tag>
  </tags>

  <adapters>
    <continuous tag="wave" to="sim.n"/>
    <range tag="wave" to="sim.on"><case value="true"/></range>
    <range tag="wave" to="sim.text"><case upto="55" value="Cool"/><case value="Warm"/></range>
  </adapters>

  <alarms life-gui="0s" sound="false">
    <alarm name="low" tags="good.n, sim.n, bad.n, alarm.n, wave" type="min" value="15"/>
    <alarm name="high" tags="good.n, sim.n, bad.n, alarm.n, wave" type="max" value="95" priority="high"/>
    <alarm name="running" tags="alarm.on" type="state" value="true"/>
    <alarm name="jam" tags="alarm.text" type="state" value="Jammed" priority="low"/>
  </alarms>

  <recipes name="Product" tags="good.n, mode, good.text">
    <recipe name="Bread" values="80, Auto, Lote nº 8"/>
    <recipe name="Biscuits" values="62.5, Hand, Lote nº 9"/>
  </recipes>

  <reports><report name="daily" every="day" tags="volume, wave, mode"/></reports>

  <scripts>
    <script name="reset" on="button">write("good.n", 62.5);</script>
  </scripts>

  <screens fit="800x480">
    <screen name="Displays" file="../ui/displays.slint"/>
    <screen name="Lights" file="../ui/lights.slint"/>
    <screen name="Meters" file="../ui/meters.slint"/>
    <screen name="Columns" file="../ui/columns.slint"/>
    <screen name="Equipment" file="../ui/equipment.slint"/>
    <screen name="Buttons" file="../ui/buttons.slint"/>
    <screen name="Inputs" file="../ui/inputs.slint"/>
    <screen name="Charts" file="../ui/charts.slint"/>
    <screen name="Plots" file="../ui/plots.slint"/>
    <screen name="Records" file="../ui/records.slint"/>
    <screen name="Settings" file="../ui/settings.slint"/>
  </screens>
</plant>
